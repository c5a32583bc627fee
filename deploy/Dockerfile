# Untested: see docs/operating.md. Build from the project's root, as compose.yaml does.
FROM python:3.11-slim

COPY . /src
RUN apt-get update && apt-get install --yes --no-install-recommends libarchive-tools \
    && pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && useradd --create-home crs \
    && cp /src/deploy/prefect.yaml /home/crs/ \
    && rm -r /src

USER crs
WORKDIR /home/crs
ENV PREFECT_SERVER_ANALYTICS_ENABLED=false DO_NOT_TRACK=1
CMD ["prefect", "worker", "start", "--pool", "crs"]
