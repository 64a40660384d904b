"""A customer's view of a controller: the same calls, with a token for some sites."""

import copy


def make_tenant(controller, name, role, sites, **allowed):
    tenant = copy.copy(controller)
    tenant.admin_token = controller.make_token(name, role, sites=sites, **allowed)
    tenant.admin_token_file = controller.state_dir.parent / f"{name}-{controller.port}.token"
    tenant.admin_token_file.write_text(tenant.admin_token)
    return tenant
