SPARK_VENV := .venv-spark
SPARK_PYTHON := $(SPARK_VENV)/bin/python
SPARK_VERSION = $(shell sed -n 's/^pyspark==//p' requirements/spark.txt)
SPARK_CONNECTOR := build/spark/connector

.PHONY: spark-tools test-spark bench-spark

# The executors run this Python too. The .pth file shows it this folder, with the kernel of `setup`.
$(SPARK_VENV)/.installed: requirements/spark.txt
	$(PYTHON) -m venv $(SPARK_VENV)
	$(SPARK_PYTHON) -m pip install --quiet -r $<
	printf '%s\n' "$(CURDIR)" "$(CURDIR)/adapters" \
		> "$$($(SPARK_PYTHON) -c 'import site; print(site.getsitepackages()[0])')/spfilter.pth"
	touch $@

# PySpark brings the connector's other dependencies itself.
$(SPARK_CONNECTOR)/.fetched: tests/spark/pom.xml requirements/spark.txt
	rm -rf $(@D)
	$(FETCH_JARS) -Dspark.version=$(SPARK_VERSION) \
		-DincludeGroupIds=org.apache.spark,org.apache.kafka,org.apache.commons
	touch $@

build/spark/delta/.fetched: tests/spark/delta.pom.xml
	rm -rf $(@D)
	$(FETCH_JARS) -DincludeGroupIds=io.delta
	touch $@

spark-tools: build/spark/delta/.fetched
spark-tools: $(READY) $(SPARK_VENV)/.installed $(SPARK_CONNECTOR)/.fetched $(CLUSTER)/kafka/.fetched

test-spark: spark-tools wheel ## Run the Spark adapter on a master and two workers (needs Java 17, Maven)
	$(SPARK_PYTHON) -m pytest -q tests/spark

bench-spark: $(READY) $(SPARK_VENV)/.installed ## Time Spark with the filter, without it, and with pandas
	$(SPARK_PYTHON) -m benchmarks.spark_speed
