use super::*;

fn verdict(source: &str, x: &[f64]) -> Option<Verdict> {
    Formula::parse(source, x.len() - 1).unwrap().evaluate(x.len(), |_, t| x[t])
}

#[test]
fn arithmetic_follows_the_usual_precedence() {
    let cases = [("7 - 10 + 10", 7.0), ("2 + 3 * 4", 14.0), ("-2^2", -4.0), ("2^3^2", 512.0), ("2^-1", 0.5)];
    let more = [("8 / 4 / 2", 1.0), ("((1e-1))", 0.1), ("max(1, 3, 2) - min(4, abs(-5))", -1.0)];
    for (source, expected) in cases.into_iter().chain(more) {
        assert_eq!(Expression::parse(source).unwrap().evaluate(|_| f64::NAN), expected, "{source}");
    }
}

#[test]
fn errors_point_at_the_place() {
    let cases = [
        ("always(x < )", 12, "expected a number, a variable or `(`"),
        ("always(x < 5", 13, "expected `)`"),
        ("allways(x < 5)", 1, "`allways` is not a function or an operator; did you mean `always`?"),
        ("x < 5ms", 5, "`5ms` is not a number; write it without a unit"),
        ("x < 1 && x > 0", 7, "unexpected character '&'; write `and`"),
        ("always(x)", 7, "expected a statement such as `x < 5`, not a number"),
        ("0 < x < 1", 1, "expected a number, not a statement"),
        ("always[2,1](x < 1)", 7, "the first bound is past the second"),
        ("x < 1 or always[0,2] eventually[0,2] x < 1", 10, "this looks 4 steps ahead, but the horizon is 3"),
    ];
    for (source, column, message) in cases {
        let error = Formula::parse(source, 3).unwrap_err();
        assert_eq!((error.column, error.message.as_str()), (column, message), "{source}");
    }
}

#[test]
fn text_past_the_limits_is_refused() {
    for source in ["(".repeat(5000), "-".repeat(5000), "1+".repeat(5000) + "1"] {
        assert!(Expression::parse(&source).unwrap_err().message.starts_with("nested more than"));
    }
    assert!(Formula::parse(&["x < 1"; 1000].join(" and "), 0).is_ok());
    assert!(Expression::parse(&" ".repeat(MAX_LENGTH + 1)).unwrap_err().message.contains("longer than"));
}

#[test]
fn a_short_window_or_a_missing_sample_never_passes() {
    assert_eq!(Formula::parse("always[3,5](x > 0)", 5).unwrap().evaluate(2, |_, _| 1.0), None);
    assert_eq!(verdict("always(x > 0)", &[1.0, f64::NAN, 2.0]), None);
    assert_eq!(verdict("not always(max(x, 1) < 0)", &[1.0, f64::NAN]), None);
    assert_eq!(verdict("1 / x > 0", &[0.0]), None);
}

#[test]
fn zero_robustness_is_decided_by_the_comparison() {
    for (source, holds) in [("x < 1", false), ("x <= 1", true), ("x == 1", true), ("x != 1", false)] {
        assert_eq!(verdict(source, &[1.0]), Some(Verdict { holds, robustness: 0.0 }));
    }
}

#[test]
fn an_open_operator_runs_to_the_end_of_the_window() {
    let recovers = "always(x > 0 implies eventually[0,1](x <= 0))";
    assert!(verdict(recovers, &[1.0, 0.0, 0.0, 1.0]).unwrap().holds);
    assert!(!verdict(recovers, &[0.0, 0.0, 1.0, 1.0]).unwrap().holds);
    assert!(verdict("eventually always x > 0", &[0.0, 0.0, 1.0]).unwrap().holds);
}

#[test]
fn a_window_is_broken_as_soon_as_it_cannot_hold() {
    let formula = Formula::parse("always(eventually[0,1](x > 0))", 9).unwrap();
    let x = [1.0, 0.0, 0.0];
    assert!(!formula.is_broken(2, |_, t| x[t]));
    assert!(formula.is_broken(3, |_, t| x[t]));
    assert!(!formula.is_broken(3, |_, _| f64::NAN));
}

#[test]
fn thresholds_are_recognised_through_scaling() {
    let threshold = |source| Formula::parse(source, 0).unwrap().comparisons[0].threshold();
    assert_eq!(threshold("x * 1000 < 50"), Some(Threshold { variable: 0, value: 0.05, below: true }));
    assert_eq!(threshold("4 <= 2 + x / 2"), Some(Threshold { variable: 0, value: 4.0, below: false }));
    assert_eq!([threshold("x < y"), threshold("1 / x < 2"), threshold("0 * x < 1")], [None; 3]);
}
