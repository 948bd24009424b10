"""The shipped Alertmanager config, with a test's own webhook and waiting times."""

from tests.deploy.files import load


def alertmanager_config(webhook, group_wait="500ms"):  # With none, a page may leave while its alerts arrive.
    config = load("alertmanager/alertmanager.yml")
    config["route"] |= {"group_wait": group_wait, "group_interval": "1s"}
    for receiver in config["receivers"]:
        for hook in receiver.get("webhook_configs", []):
            hook["url"] = f"{webhook.url}/{receiver['name']}"
    return config
