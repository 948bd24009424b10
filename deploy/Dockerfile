# From the repository's root: docker build -f deploy/Dockerfile -t streamcpd:0.1.0 .
FROM python:3.11-slim AS base
# Kernels for a generic processor fit whichever machine runs the image.
ENV PATH=/opt/streamcpd/bin:$PATH NUMBA_CPU_NAME=generic STREAMCPD_KERNELS=/opt/streamcpd/kernels

FROM base AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY streamcpd streamcpd
# Beside the formats of messages. For Amazon MSK's IAM: --build-arg EXTRAS=msk
ARG EXTRAS=
RUN python -m venv /opt/streamcpd && /opt/streamcpd/bin/pip install --no-cache-dir ".[avro,otlp${EXTRAS:+,$EXTRAS}]"
COPY deploy/compile_kernels.py deploy/entrypoint.sh /opt/streamcpd/
RUN NUMBA_CACHE_DIR=$STREAMCPD_KERNELS python /opt/streamcpd/compile_kernels.py

FROM base
COPY --from=build /opt/streamcpd /opt/streamcpd
RUN useradd --uid 10001 --no-create-home streamcpd
# Only /tmp has to be writable.
ENV NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["sh", "/opt/streamcpd/entrypoint.sh"]
CMD ["run", "-c", "/etc/streamcpd/streamcpd.yaml"]
