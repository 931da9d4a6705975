FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY hubdispatch hubdispatch
RUN python -m venv /opt/hubdispatch \
    && /opt/hubdispatch/bin/pip install --no-cache-dir -c constraints.txt ".[etcd,modbus,opcua]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home hubdispatch \
    && install -d -o hubdispatch /var/lib/hubdispatch
COPY --from=build /opt/hubdispatch /opt/hubdispatch
ENV PATH=/opt/hubdispatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/hubdispatch
# For `run --state-dir /var/lib/hubdispatch`; turn it off for other commands.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["hubdispatch", "health", "/var/lib/hubdispatch"]
ENTRYPOINT ["hubdispatch"]
CMD ["demo"]
