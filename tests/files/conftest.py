import numpy as np
import pytest

from tests.files.helpers import MAT_FORMS, save_mat


@pytest.fixture(params=MAT_FORMS)
def mat(request, tmp_path):
    return lambda **variables: save_mat(tmp_path / "h.mat", request.param, variables)


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "h.npy", array)
        return tmp_path / "h.npy"

    return npy
