# Deployments for a process work pool whose workers have crs installed. See docs/operating.md.
name: crs

# Nothing to fetch: the flows are imported from the installed package. Prefect puts the working
# folder first on the path, so it must hold no tasks.py or flows.py.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

definitions:
  pool: &pool
    name: crs
    job_variables:
      env:
        DO_NOT_TRACK: "1"

deployments:
  - name: inbox
    entrypoint: flows.inbox.sweep_inbox
    work_pool: *pool
    parameters:
      inbox: "{{ $CRS_INBOX }}"
      store: "{{ $CRS_STORE }}"
      config: "{{ $CRS_CONFIG }}"
    schedules:
      - cron: "*/5 * * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

  - name: tape
    entrypoint: flows.tape.reduce_tape
    work_pool: *pool
    parameters:
      store: "{{ $CRS_STORE }}"
      config: "{{ $CRS_CONFIG }}"

  - name: rerun
    entrypoint: flows.rerun.rerun_tapes
    work_pool: *pool
    parameters:
      store: "{{ $CRS_STORE }}"
      config: "{{ $CRS_CONFIG }}"

  - name: verify
    entrypoint: flows.verify.verify_store
    work_pool: *pool
    parameters:
      store: "{{ $CRS_STORE }}"
      config: "{{ $CRS_CONFIG }}"
    schedules:
      - cron: "0 3 * * 0"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

  - name: publish
    entrypoint: flows.publish.publish_archive
    work_pool: *pool
    parameters:
      store: "{{ $CRS_STORE }}"
      config: "{{ $CRS_CONFIG }}"
