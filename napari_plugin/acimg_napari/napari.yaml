name: acimg
display_name: acimg
contributions:
  commands:
    - id: acimg.read
      title: Open an acimg result, or offer to process a recording
      python_name: acimg_napari.entry_points:get_reader
    - id: acimg.sample
      title: Simulate and process a recording
      python_name: acimg_napari.entry_points:sample
    - id: acimg.review
      title: Review ROIs
      python_name: acimg_napari.review:ReviewWidget
    - id: acimg.process
      title: Process a recording
      python_name: acimg_napari.process_form:ProcessWidget
    - id: acimg.align
      title: Align by landmarks
      python_name: acimg_napari.landmarks:LandmarkWidget
  readers:
    - command: acimg.read
      filename_patterns: ["*.acimg", "*acimg.json", "*.tif", "*.tiff", "*.sbx", "*.mesc", "*.h5", "*.hdf5", "*.nwb", "*.lsm", "*.nd2", "*.zarr"]
      accepts_directories: true
  widgets:
    - command: acimg.review
      display_name: Review ROIs
    - command: acimg.process
      display_name: Process a recording
    - command: acimg.align
      display_name: Align by landmarks
  sample_data:
    - command: acimg.sample
      key: session
      display_name: Simulated session
