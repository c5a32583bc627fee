"""The dashboard and the HAPI server. They reach Prefect over HTTP only, so they work while it is down."""
