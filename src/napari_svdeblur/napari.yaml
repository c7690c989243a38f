name: napari-svdeblur
display_name: SV Deblur
categories: [Image Processing]
contributions:
  commands:
    - id: napari-svdeblur.sample_field
      title: Open the Cameraman sample
      python_name: napari_svdeblur.gui.samples:field
    - id: napari-svdeblur.sample_filaments
      title: Open the filaments sample
      python_name: napari_svdeblur.gui.samples:filaments
    - id: napari-svdeblur.sample_stack
      title: Open the cell stack sample
      python_name: napari_svdeblur.gui.samples:stack
  widgets: []
  sample_data:
    - key: field
      display_name: Cameraman (blur varies across the field)
      command: napari-svdeblur.sample_field
    - key: filaments
      display_name: Filaments (blur varies across the field)
      command: napari-svdeblur.sample_filaments
    - key: stack
      display_name: Cell stack (3D, one PSF)
      command: napari-svdeblur.sample_stack
