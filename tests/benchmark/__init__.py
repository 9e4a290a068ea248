"""The benchmark behind docs/performance.md. It needs Linux or macOS, 4 GB of temporary disk, and an idle machine."""
