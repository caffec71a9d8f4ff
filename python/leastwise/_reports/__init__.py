"""Reports. `contents` says what a result's report holds, and each format's module writes that."""
