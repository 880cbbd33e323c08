# Deployments of the three flows, for a Prefect set-up of your own; `cellwright schedule` needs none of this.
# Set `plant` (and `experiment`) to your own; docs/replanning.md has the commands.
# Relative paths, and the default store, start from the folder in which you deploy.
name: cellwright

deployments:
  - name: design
    description: Design a plant.
    entrypoint: cellwright.flows.design:design
    parameters:
      plant: data/demo
    work_pool: &pool
      name: cellwright

  # Copy this entry, under another name, for each further plant.
  - name: replan
    description: Propose changes to the standing design from today's data.
    entrypoint: cellwright.flows.replan:replan
    parameters:
      plant: data/demo
    schedules:
      - cron: "0 5 * * 1"
        timezone: UTC
    # Set no concurrency_limit: a crash can hold its slot for good, and a plant's replans take turns without it.
    work_pool: *pool

  - name: sweep
    description: Run an experiment.
    entrypoint: cellwright.flows.sweep:sweep
    parameters:
      plant: data/demo
      experiment: data/demo-experiment.yaml
    work_pool: *pool
