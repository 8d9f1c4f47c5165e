use super::*;

/// The habits of srsRAN's files: comments, hexadecimal, leading zeros, repeated keys, a bare dash, templates.
const CONFIG: &str = "\u{feff}# Größe of the cell\r
cell_cfg:\r
  plmn: 00101\r
  nr_cell_id: 0x66C000   # hex\r
  addr: ${POD_IP}\r
  empty:\r
cu_cp:\r
  cells: [{report_configs: [ 2 ]}]\r
  report_configs:\r
    - report_cfg_id: 1\r
      hysteresis_db: 0\r
    -\r
      report_cfg_id: 0x2\r
      hysteresis_db:   \"4\" # in half dB\r
qos:\r
  - five_qi: 7\r
    five_qi: 9\r
cell_cfg:\r
  pdsch: {max_ue_mcs: 28}\r
";

#[test]
fn only_the_bytes_of_the_number_change() {
    let cases = [
        ("cu_cp.report_configs[report_cfg_id=2].hysteresis_db", 4.0, "\"4\" #", "\"12\" #"),
        ("cell_cfg.pdsch.max_ue_mcs", 28.0, "mcs: 28}", "mcs: 12}"),
        ("cell_cfg.nr_cell_id", 6_733_824.0, "0x66C000 ", "12 "),
        ("cu_cp.cells[0][\"report_configs\"][0]", 2.0, "[ 2 ]", "[ 12 ]"),
    ];
    for (path, value, before, after) in cases {
        let found = Located::find(CONFIG, Some(path)).unwrap();
        assert_eq!(found.value, value);
        let edited = replace(CONFIG, Some(path), "12").unwrap();
        assert_eq!(edited, CONFIG.replace(before, after));
        assert_eq!(replace(&edited, Some(path), found.written()).unwrap(), CONFIG);
    }
}

#[test]
fn json_and_whole_keys_work_too() {
    assert_eq!(
        replace("{\n\t\"a\": {\"b\":[1,2.50]}\n}", Some("a.b[1]"), "-3").unwrap(),
        "{\n\t\"a\": {\"b\":[1,-3]}\n}"
    );
    assert_eq!(replace(" 40\n", None, "0.5").unwrap(), " 0.5\n");
}

#[test]
fn a_path_must_lead_to_one_plain_number() {
    let error = |text, path| Located::find(text, Some(path)).unwrap_err().to_string();
    assert_eq!(error(CONFIG, "qos[0].five_qi"), "the path is ambiguous: it leads to line 16 and to line 17");
    assert_eq!(error(CONFIG, "cell_cfg.pdsh.x"), "`pdsh` is not there; did you mean `pdsch`?");
    assert_eq!(error(CONFIG, "cu_cp.report_configs[report_cfg_id=3]"), "`[report_cfg_id=3]` is not there");
    assert_eq!(error(CONFIG, "cell_cfg.addr"), "the value on line 5 is not a plain number");
    assert!(error(CONFIG, "cell_cfg.plmn").contains("octal"));
    assert!(error("a: &x {n: 1}\nb: *x", "a.n").contains("shared"));
    assert!(error("a: [1", "a").starts_with("it is not YAML or JSON"));
    assert_eq!(error("a: 1", "a..b"), "column 3: expected a key");
    assert!(replace("a: 1", Some("a"), "2\nb: 3").is_err());
}
