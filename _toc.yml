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
  - caption: A better recursion (our own)
    numbered: 1
    chapters:
      - file: book/gap
      - file: book/qam
      - file: book/large-system
  - caption: The paper's results (optional)
    numbered: 1
    chapters:
      - file: book/cited-detector
      - file: book/iterations
      - file: book/settling
      - file: book/snr
      - file: book/slips
      - file: book/what-reproduces
  - caption: Real detectors (optional)
    numbered: 1
    chapters:
      - file: book/other-detectors
      - file: book/validity
      - file: book/error-floors
      - file: book/own-detector
      - file: book/design
  - caption: Codes and capacity (our own)
    numbered: 1
    chapters:
      - file: book/ldpc
      - file: book/coded-link
      - file: book/block-errors
      - file: book/pilots-and-rounds
      - file: book/capacity
  - caption: Appendix
    numbered: 1
    chapters:
      - file: book/statistics
  - caption: For a course
    chapters:
      - file: book/course
      - file: book/solutions
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/bibliography
  - caption: The manual
    chapters:
      - file: book/commands
      - file: book/in-the-browser
      - file: book/channel-files
      - file: book/code-files
      - file: book/your-channel
      - file: book/with-sionna
      - file: book/limits
      - file: book/performance
      - file: book/accuracy
      - file: book/long-sweeps
      - file: book/api
      - file: book/methods
      - file: book/layout
