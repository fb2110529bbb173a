"""The science after ``process``, from arrays to records. Nothing here touches a file or a setting."""
