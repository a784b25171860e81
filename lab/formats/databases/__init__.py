"""Link-state databases, as routers show them."""
