FROM python:3.12-slim

COPY . /source
RUN pip install --no-cache-dir "/source[compression,schemas]" \
    && useradd --uid 10001 --create-home clago \
    && install --directory --owner clago /data

# A new volume takes its owner from this folder. Compiled kernels stay on it between containers.
WORKDIR /data
ENV NUMBA_CACHE_DIR=/data/.kernels
USER 10001

# No shell in between, so that SIGTERM reaches the consumer and it writes a last checkpoint.
ENTRYPOINT ["clago"]
CMD ["--help"]
