package configs

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

func (c *Config) validateAccess(d *decoder) {
	for i, u := range c.Users {
		key := fmt.Sprintf("users[%d]", i)
		if u.Name == "" || strings.Contains(u.Name, ":") || strings.HasSuffix(u.Name, "@") {
			d.fail(key+".name", "must be given, with no colon in it and no @ at its end")
		}
		if slices.ContainsFunc(c.Users[:i], func(other User) bool { return other.Name == u.Name }) {
			d.fail(key+".name", "is the name of an earlier user")
		}
	}
	if c.OIDC.Issuer != "" {
		if d.httpURL("oidc.issuer", c.OIDC.Issuer); c.OIDC.Audience == "" {
			d.fail("oidc.audience", "is missing; without it a token made for any other service would be accepted")
		}
	}
	switch t := c.TLS; {
	case (t.CertFile == "") != (t.KeyFile == ""), t.ClientCAFile != "" && t.CertFile == "":
		d.fail("tls", "needs both cert_file and key_file")
	case t.RequireClientCert && t.ClientCAFile == "":
		d.fail("tls.require_client_cert", "needs client_ca_file")
	}
	if c.AllowAnonymous && c.Authenticates() {
		d.fail("allow_anonymous", "is for a gateway without users; with users, name ANONYMOUS@ in an ACL")
	}
	for i, domain := range c.Domains {
		key := fmt.Sprintf("domains[%d]", i)
		c.Domains[i] = strings.Trim(domain, "/")
		if domain = c.Domains[i]; domain != path.Clean("/" + domain)[1:] || domain == "" || strings.Contains(domain, "?") {
			d.fail(key, "must be a name, or names joined by /")
		} else if parent := path.Dir(domain); parent != "." && !slices.Contains(c.Domains[:i], parent) {
			d.fail(key, "must come after its parent, %q", parent)
		} else if slices.Contains(c.Domains[:i], domain) {
			d.fail(key, "is listed twice")
		}
	}
	for i, r := range c.Remotes {
		key := fmt.Sprintf("remotes[%d]", i)
		if d.httpURL(key+".url", r.URL); r.Token != "" && r.Username != "" {
			d.fail(key, "must have either a username or a token")
		}
	}
}
