"""The science of ``process``, from arrays to records. Nothing here touches a file or a setting."""
