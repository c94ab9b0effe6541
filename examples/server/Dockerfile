# A slim install of vqcore, with the example service. Put vqcore's wheel in dist/ first.
FROM python:3.11-slim
WORKDIR /app

# The base image's pip fills the environment, which so needs no pip of its own.
RUN python -m venv --without-pip env
COPY requirements.txt .
RUN python -m pip --python env install --no-cache-dir --no-compile -r requirements.txt
RUN --mount=source=dist,target=dist \
    python -m pip --python env install --no-deps --no-index --find-links dist vqcore

COPY image_service image_service
# Running the service once leaves bytecode for just those modules of the libraries that it imports.
RUN env/bin/python -m image_service --help
RUN install -d -m 700 -o nobody /data
USER nobody
VOLUME /data
EXPOSE 8080
CMD ["env/bin/python", "-m", "image_service", "/data", "--host", "0.0.0.0"]
