# The public interface. Type checkers read this file, and so does lazy_loader when efaa is imported.
from . import paper as paper
from ._coded.block_errors import block_error_rate as block_error_rate
from ._coded.exit_curve import exit_curve as exit_curve
from ._coded.threshold import coded_threshold as coded_threshold
from ._detectors.detect import detect as detect
from ._files.codes import load_code as load_code
from ._files.load import load_channel as load_channel
from ._ldpc.decode import decode as decode
from ._ldpc.nr import nr_code as nr_code
from ._link.constellations import constellation as constellation
from ._link.link import noise_variance as noise_variance
from ._link.matrices import real_form as real_form
from ._link.rayleigh import Rayleigh as Rayleigh
from ._prediction.design import convergence_iteration as convergence_iteration
from ._prediction.design import required_iterations as required_iterations
from ._prediction.design import required_snr as required_snr
from ._prediction.predict import predict as predict
from ._prediction.predict import predict_edges as predict_edges
from ._prediction.validity import ValidityWarning as ValidityWarning
from ._rare.simulate_rare import simulate_rare as simulate_rare
from ._simulation.simulate import ConvergenceWarning as ConvergenceWarning
from ._simulation.simulate import simulate as simulate
from ._theory.large_system import critical_loads as critical_loads
from ._theory.large_system import fixed_points as fixed_points
from .paper import J as J
from .paper import J_fit as J_fit
from .paper import J_fit_inverse as J_fit_inverse
from .paper import J_inverse as J_inverse
from .paper import bp_messages as bp_messages
from .paper import right_probability as right_probability
from .paper import symbol_variance as symbol_variance
from .paper import wrong_probability as wrong_probability

__version__: str
