# From the repository's root: docker build -f deploy/Dockerfile -t streamcpd:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY streamcpd streamcpd
RUN python -m venv /opt/streamcpd && /opt/streamcpd/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/streamcpd /opt/streamcpd
RUN useradd --uid 10001 --no-create-home streamcpd
# Only /tmp has to be writable. numba keeps the compiled kernels there.
ENV PATH=/opt/streamcpd/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["streamcpd"]
CMD ["run", "-c", "/etc/streamcpd/streamcpd.yaml"]
