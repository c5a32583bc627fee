# Untested: see docs/operating.md. Put POSTGRES_PASSWORD and S3_PASSWORD in deploy/.env.
name: crs

x-crs: &crs
  build: { context: .., dockerfile: deploy/Dockerfile }
  image: crs
  pull_policy: build

x-client: &client
  PREFECT_API_URL: http://prefect:4200/api
  AWS_ENDPOINT_URL: http://s3:9000
  AWS_ACCESS_KEY_ID: crs
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?}
  CRS_STORE: s3://crs/store
  CRS_INBOX: s3://crs/inbox

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment: { POSTGRES_USER: prefect, POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?}" }
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck: { test: [CMD, pg_isready, -U, prefect], interval: 5s, retries: 30 }

  s3:
    image: minio/minio
    restart: unless-stopped
    command: [server, /data]
    environment: { MINIO_ROOT_USER: crs, MINIO_ROOT_PASSWORD: "${S3_PASSWORD:?}" }
    ports: ["127.0.0.1:9000:9000"]
    volumes: [s3:/data]

  prefect:
    <<: *crs
    restart: unless-stopped
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_API_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?}@postgres/prefect
      PREFECT_UI_API_URL: /api
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
    ports: ["127.0.0.1:4200:4200"]
    depends_on: { postgres: { condition: service_healthy } }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  setup:
    <<: *crs
    environment: *client
    command:
      - sh
      - -ec
      - |
        python -c "import s3fs; s3fs.S3FileSystem().makedirs('crs', exist_ok=True)"
        prefect work-pool create crs --type process --overwrite
        prefect --no-prompt deploy --all
    depends_on: { prefect: { condition: service_healthy }, s3: { condition: service_started } }

  worker:
    <<: *crs
    restart: unless-stopped
    environment: *client
    depends_on: { setup: { condition: service_completed_successfully } }

volumes:
  postgres:
  s3:
