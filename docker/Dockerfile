# Build from the repository's root. The default target has OpenFOAM; `--target predict` has not.
ARG BASE=debian:12-slim

# conda-forge builds OpenFOAM for x86-64 only. Other machines run the image under emulation.
# hadolint ignore=DL3029
FROM --platform=linux/amd64 ${BASE} AS base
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
