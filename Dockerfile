ARG BUILDER=rust:1.95-bookworm

# hadolint ignore=DL3006
FROM ${BUILDER} AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY src src
RUN cargo rustc --locked --release --bin saferegion -- -C target-feature=+crt-static

FROM scratch
COPY --from=build /src/target/release/saferegion /saferegion
USER 65532:65532
ENTRYPOINT ["/saferegion"]
