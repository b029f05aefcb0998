"""The six experiments of Jedra et al. (2024)."""
