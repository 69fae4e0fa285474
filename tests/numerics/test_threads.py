from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from nkbayes.numerics.threads import one_blas_thread


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_any_thread_can_hold_blas_to_one_thread_and_the_setting_comes_back():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before, limited = counts(), one_blas_thread()(counts)
        assert limited() == other.submit(limited).result() == {1}
        assert counts() == before
