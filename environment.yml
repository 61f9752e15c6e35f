name: vamlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anywidget>=0.9
  - bokeh>=3.9,<3.11
  - charset-normalizer>=3.3
  - contourpy>=1.2
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pillow>=10
  - python-calamine>=0.4
  - scipy>=1.15
  - tqdm>=4.66
  - jupyterlab>=4.2
  - nbval>=0.11
  - pip
  - pip:
      - .
