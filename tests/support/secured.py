"""Apache Kafka with TLS, every SASL mechanism and its authorizer. Only `limited` needs rights."""

import subprocess

from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from tests.support.apache_kafka import single_node
from tests.support.ports import HOST, free_port
from tests.support.tokens import SCOPE, SECRET, make_certificate

_MODULES = "org.apache.kafka.common.security"
_SCRAM = f"{_MODULES}.scram.ScramLoginModule required;"
_LOGINS = {
    "PLAIN": f'{_MODULES}.plain.PlainLoginModule required user_clago="{SECRET}" '
    f'user_limited="{SECRET}";',
    "SCRAM-SHA-256": _SCRAM,
    "SCRAM-SHA-512": _SCRAM,
    "OAUTHBEARER": f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required "
    f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";',
}


def password(mechanism, user="clago"):
    return {"sasl_mechanism": mechanism, "sasl_plain_username": user, "sasl_plain_password": SECRET}


class SecuredBroker:
    def __init__(self, folder):
        self.certificate = public, key = make_certificate(folder)
        self.servers = {name: f"{HOST}:{free_port()}" for name in ("SSL", "SASL_SSL")}
        self.tls = {"security_protocol": "SASL_SSL", "ssl_cafile": str(public)}
        unlocked = subprocess.run(
            ["openssl", "pkey", "-in", key, "-passin", f"pass:{SECRET}"],
            check=True,
            capture_output=True,
        )
        (folder / "both.pem").write_bytes(unlocked.stdout + public.read_bytes())
        properties = {
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
            "SSL:SSL,SASL_SSL:SASL_SSL",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "both.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": public,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(_LOGINS),
            # With a limit, a session also ends when its token does.
            "connections.max.reauth.ms": 3_600_000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:CN=test;User:clago",
        }
        flags = []
        for mechanism, login in _LOGINS.items():
            properties[f"listener.name.sasl_ssl.{mechanism.lower()}.sasl.jaas.config"] = login
            if login == _SCRAM:
                flags += ["--add-scram", f"{mechanism}=[name=clago,password={SECRET}]"]
        listeners = [f"{name}://{address}" for name, address in self.servers.items()]
        self.node = single_node(folder / "node", listeners, properties, format_flags=flags)

    def allow(self, kind, name, *rights):
        """Give `limited` rights on a TOPIC or a GROUP."""
        resource = ResourcePattern(ResourceType[kind], name)
        rules = [
            ACL("User:limited", "*", ACLOperation[each.upper()], ACLPermissionType.ALLOW, resource)
            for each in rights
        ]
        with KafkaAdminClient(bootstrap_servers=self.node.address) as admin:
            assert not admin.create_acls(rules)["failed"]
