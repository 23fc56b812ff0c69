"""A real single-node Apache Kafka broker. `make kafka` runs it by hand on port 9092."""

import datetime
import ipaddress
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.servers.loopback import CACHE, HOST, free_port, wait_for_port

JARS = CACHE / "kafka"


def available():
    return shutil.which("java") is not None and any(JARS.glob("kafka_*.jar"))


class Broker:
    """Listens in plain text on `address`, and with TLS and a password on `secure_address`."""

    def __init__(self, folder, port=None):
        self._folder = Path(folder)
        self._port, secure_port, controller_port = port or free_port(), free_port(), free_port()
        self.address, self.secure_address = f"{HOST}:{self._port}", f"{HOST}:{secure_port}"
        self.password = secrets.token_hex(12)
        self.certificate = self._folder / "certificate.pem"
        self._write_certificate()
        listeners = f"PLAINTEXT://{self.address},SASL_SSL://{self.secure_address}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{HOST}:{controller_port}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{HOST}:{controller_port}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": (
                "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL"
            ),
            "log.dirs": self._folder / "data",
            "log.retention.ms": -1,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self._folder / "keystore.pem",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                "org.apache.kafka.common.security.plain.PlainLoginModule required "
                f'user_collector="{self.password}";'
            ),
        }
        self._config = self._folder / "server.properties"
        self._config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        cluster = "c" + secrets.token_hex(10) + "A"
        formatter = self._java("kafka.tools.StorageTool", "format", "-t", cluster, "-c")
        assert formatter.wait() == 0, (self._folder / "broker.log").read_text()

    def start(self):
        self._process = self._java("kafka.Kafka")
        wait_for_port(self._port, self._process)
        self.admin().list_topics(timeout=120)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def admin(self):
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0})

    def new_topic(self, partitions, name=None):
        name = name or f"events-{uuid.uuid4().hex[:8]}"
        admin = self.admin()
        admin.create_topics([NewTopic(name, partitions, 1)])[name].result(60)
        self._await(name, partitions)
        return name

    def add_partitions(self, topic, total):
        admin = self.admin()
        admin.create_partitions([NewPartitions(topic, total)])[topic].result(60)
        self._await(topic, total)

    def delete_topic(self, topic):
        admin = self.admin()
        admin.delete_topics([topic])[topic].result(60)
        self._await(topic, 0)

    def delete_records(self, topic, partition, before):
        """As retention does."""
        admin = self.admin()
        for done in admin.delete_records([TopicPartition(topic, partition, before)]).values():
            done.result(60)

    def segment(self, topic, partition):
        return next((self._folder / "data" / f"{topic}-{partition}").glob("*.log"))

    def open_transaction(self, topic, messages):
        """Gives the producer, to commit or abort with."""
        settings = {"transactional.id": uuid.uuid4().hex, "transaction.timeout.ms": 600_000}
        producer = Producer({"bootstrap.servers": self.address, "log_level": 0, **settings})
        producer.init_transactions(120)
        producer.begin_transaction()
        for partition, value in messages:
            producer.produce(topic, value, partition=partition)
        assert producer.flush(120) == 0
        return producer

    def send(self, topic, messages):
        """`messages` are (partition, bytes)."""
        settings = {"bootstrap.servers": self.address, "enable.idempotence": True, "log_level": 0}
        producer = Producer({**settings, "queue.buffering.max.messages": 0})
        failures = []
        for partition, value in messages:
            producer.produce(
                topic, value, partition=partition, on_delivery=lambda e, _: e and failures.append(e)
            )
        assert producer.flush(120) == 0 and not failures

    def _await(self, topic, partitions):
        """The broker learns of a change a moment after the controller has answered."""
        admin, deadline = self.admin(), time.monotonic() + 120
        while len(admin.list_topics(topic, 120).topics[topic].partitions) != partitions:
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def _java(self, *arguments):
        # The optimising compiler costs a short-lived broker more than it gains.
        java = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        command = [*java, "-cp", str(JARS / "*"), *arguments, str(self._config)]
        with open(self._folder / "broker.log", "ab") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    def _write_certificate(self):
        key = ec.generate_private_key(ec.SECP256R1())
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, HOST)])
        now, day = datetime.datetime.now(datetime.timezone.utc), datetime.timedelta(days=1)
        addresses = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))])
        builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        pem = serialization.Encoding.PEM
        public = (
            builder.add_extension(addresses, False).sign(key, hashes.SHA256()).public_bytes(pem)
        )
        private = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        self.certificate.write_bytes(public)
        (self._folder / "keystore.pem").write_bytes(private + public)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        broker = Broker(scratch, 9092)
        broker.start()
        try:
            print(f"Try kafka://{broker.address}/{broker.new_topic(3)}. Ctrl-C stops the broker.")
            signal.pause()
        except KeyboardInterrupt:
            pass
        finally:
            broker.stop()
