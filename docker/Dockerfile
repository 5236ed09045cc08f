# Build from the repository's root. The default target has OpenFOAM; `--target predict` has not.
ARG BASE=debian:12-slim

FROM ${BASE} AS base
LABEL org.opencontainers.image.licenses="GPL-3.0-or-later"
COPY . /usr/src/pydevprop
ENTRYPOINT ["/opt/pydevprop/entrypoint.sh"]
CMD ["--help"]

FROM base AS predict
RUN ["/usr/src/pydevprop/docker/setup.sh", "predict", "/usr/src/pydevprop"]
USER 1000:1000
WORKDIR /data

FROM base AS full
RUN ["/usr/src/pydevprop/docker/setup.sh", "full", "/usr/src/pydevprop"]
USER 1000:1000
WORKDIR /data
