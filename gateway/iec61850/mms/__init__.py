"""An MMS server as IEC 61850-8-1 maps it. It knows logical devices, and nothing of batteries."""
