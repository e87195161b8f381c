package configs

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// AnonymousUser owns what is made on a gateway without users.
const AnonymousUser = "anonymous"

// bcryptHash is stricter than the library, which finds some faults only when it
// compares a password.
var bcryptHash = regexp.MustCompile(`^\$2[aby]\$(0[4-9]|[12][0-9]|3[01])\$[./A-Za-z0-9]{53}$`)

// ValidPrincipal reports whether a caller may have a name. Names that end in @ are
// the special identifiers of ACLs.
func ValidPrincipal(name string) bool {
	return name != "" && len(name) <= 255 && name != AnonymousUser && !strings.HasSuffix(name, "@") &&
		utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
}

func (c *Config) validateUser(d *decoder, i int) {
	u, key := c.Users[i], fmt.Sprintf("users[%d]", i)
	if !ValidPrincipal(u.Name) || strings.Contains(u.Name, ":") {
		d.fail(key+".name", "must be 1 to 255 bytes, with no colon or control character in it and no @ at its end, and not %q", AnonymousUser)
	}
	if slices.ContainsFunc(c.Users[:i], func(other User) bool { return other.Name == u.Name }) {
		d.fail(key+".name", "is the name of an earlier user")
	}
	if u.PasswordHash == "" && c.TLS.ClientCAFile == "" {
		d.fail(key+".password_hash", "is missing; make one with cdmigw hash-password, or set tls.client_ca_file for client certificates")
	} else if u.PasswordHash != "" && !bcryptHash.MatchString(u.PasswordHash) {
		d.fail(key+".password_hash", "is not a bcrypt hash; make one with cdmigw hash-password")
	}
}

func (c *Config) validateAccess(d *decoder) {
	for i := range c.Users {
		c.validateUser(d, i)
	}
	if c.OIDC.Issuer != "" {
		if d.httpURL("oidc.issuer", c.OIDC.Issuer); c.OIDC.Audience == "" {
			d.fail("oidc.audience", "is missing; without it a token made for any other service would be accepted")
		}
		if c.OIDC.UserClaim == "" {
			d.fail("oidc.user_claim", "must name a claim, such as sub")
		}
	} else if c.OIDC.Audience != "" || c.OIDC.AdminGroup != "" {
		d.fail("oidc.issuer", "is missing; without it no token is checked")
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
