FROM python:3.12-slim

COPY . /source
RUN pip install --no-cache-dir "/source[compression,schemas]" \
    && useradd --uid 10001 --create-home clago \
    && install --directory --owner clago /data /opt/kernels

# A new volume takes its owner from this folder.
WORKDIR /data
USER 10001

# Kernels are compiled for the builder's processor. On another kind, a container compiles its own.
ENV NUMBA_CACHE_DIR=/opt/kernels
RUN clago compile

# No shell in between, so that SIGTERM reaches the consumer and it writes a last checkpoint.
ENTRYPOINT ["clago"]
CMD ["--help"]
