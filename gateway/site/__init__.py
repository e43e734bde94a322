"""The site file as frozen, validated types."""
