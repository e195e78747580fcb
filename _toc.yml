format: jb-book
root: book/index
parts:
  - caption: Start here
    numbered: 1
    chapters:
      - file: book/tutorial
  - caption: The paper's method
    numbered: 1
    chapters:
      - file: book/system-model
      - file: book/detector
      - file: book/j-function
      - file: book/lemmas
      - file: book/decisions
      - file: book/variance
      - file: book/algorithms
  - caption: The paper's results
    numbered: 1
    chapters:
      - file: book/iterations
      - file: book/settling
      - file: book/snr
      - file: book/slips
      - file: book/what-reproduces
  - caption: Beyond the paper (our own)
    numbered: 1
    chapters:
      - file: book/gap
      - file: book/qam
      - file: book/large-system
      - file: book/other-detectors
      - file: book/validity
      - file: book/error-floors
      - file: book/design
      - file: book/coded-link
      - file: book/block-errors
      - file: book/your-channel
  - caption: Appendix
    numbered: 1
    chapters:
      - file: book/statistics
  - caption: Reference
    chapters:
      - file: book/commands
      - file: book/channel-files
      - file: book/performance
      - file: book/api
      - file: book/methods
      - file: book/layout
      - file: book/notation
      - file: book/bibliography
