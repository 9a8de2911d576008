# Any image with Go and root certificates will do as the builder. It needs no
# shell, which is why every RUN is in exec form.
ARG BUILDER=docker.io/library/golang:1.26

FROM ${BUILDER} AS build
WORKDIR /empty
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
ARG VERSION=devel
ENV CGO_ENABLED=0 GOFLAGS="-trimpath '-ldflags=-s -w -X main.version=${VERSION}'"
RUN ["go", "build", "-o", "/repel", "./cmd/repel"]

FROM scratch
# For a PostgreSQL whose certificate a public authority signed.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /repel /repel
# A new volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /empty /data
USER 65532:65532
WORKDIR /data
VOLUME /data
# On these addresses the server starts only with REPEL_TENANTS_FILE,
# REPEL_TLS_CLIENT_CA or REPEL_ALLOW_UNAUTHENTICATED.
ENV REPEL_LISTEN=:50051 REPEL_METRICS_LISTEN=:9464 REPEL_STORE=/data/repel.db
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["/repel", "health", "--ready"]
ENTRYPOINT ["/repel"]
CMD ["serve"]
