"""SCL, the configuration language of IEC 61850-6: export and import."""
