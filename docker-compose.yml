services:
  postgres:
    image: postgres:18
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rowstream}
    volumes:
      - data:/var/lib/postgresql
      - ./examples/sample.sql:/docker-entrypoint-initdb.d/sample.sql:ro
    healthcheck:
      # Over TCP: while it loads the sample, PostgreSQL listens only on its socket.
      test: ['CMD', 'pg_isready', '-h', '127.0.0.1', '-U', 'postgres']
      interval: 2s
      retries: 60

  rowstream:
    build: .
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      DATABASE_URL: postgres://postgres:${POSTGRES_PASSWORD:-rowstream}@postgres/postgres
      ROWSTREAM_REPORTS: examples/reports
      # The port is published on loopback only. Before you change that, set ROWSTREAM_API_KEY in your
      # shell or in .env. With a key, ROWSTREAM_PUBLIC lets nobody in without it.
      ROWSTREAM_API_KEY: ${ROWSTREAM_API_KEY:-}
      ROWSTREAM_PUBLIC: 'true'
      ROWSTREAM_ALLOWED_HOST: localhost
    ports:
      - 127.0.0.1:3000:3000
    stop_grace_period: 15s

volumes:
  data:
