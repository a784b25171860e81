"""Link loads as pollers export them."""
