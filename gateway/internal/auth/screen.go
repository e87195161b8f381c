package auth

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

// Screen turns away what a web page could make a browser send: a write from another
// origin, and, where no credentials are asked for, a request to a name that the
// page's author has pointed at this address.
func (g *Guard) Screen(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		r := c.Request()
		if g.open && !g.hosts.accept(r.Host) && !isProbe(r) {
			return web.Fail(http.StatusForbidden,
				"a gateway without users does not answer to the host name %s; set public_url to the URL that clients use", web.Quote(r.Host))
		}
		if g.origins.Check(r) != nil {
			return web.Fail(http.StatusForbidden, "a web page of another origin may not write to this gateway; if a proxy stands before it, set public_url")
		}
		return next(c)
	}
}

// isProbe reports a health check, which tells nothing and comes under any name.
func isProbe(r *http.Request) bool {
	path := r.URL.EscapedPath()
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && (path == "/-/healthy" || path == "/-/ready")
}

// hosts are what a gateway without users answers to, beside loopback.
type hosts struct {
	names      []string
	anyAddress bool
}

func hostsOf(config configs.Config) hosts {
	h := hosts{names: []string{hostName(config.Listen)}, anyAddress: config.AllowAnonymous}
	if public, err := url.Parse(config.PublicURL); err == nil {
		h.names = append(h.names, hostName(public.Host))
	}
	if machine, err := os.Hostname(); err == nil && config.AllowAnonymous {
		h.names = append(h.names, hostName(machine))
	}
	return h
}

func hostName(host string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
}

func (h hosts) accept(host string) bool {
	// No browser leaves the name out.
	name := hostName(host)
	if name == "" || slices.Contains(h.names, name) || IsLocalhost(name) {
		return true
	}
	address, err := netip.ParseAddr(name)
	return err == nil && (h.anyAddress || address.IsLoopback())
}

// IsLocalhost reports whether RFC 6761 reserves a name for loopback.
func IsLocalhost(name string) bool {
	name = strings.ToLower(strings.TrimSuffix(name, "."))
	return name == "localhost" || strings.HasSuffix(name, ".localhost")
}

func originsOf(config configs.Config) (*http.CrossOriginProtection, error) {
	origins := http.NewCrossOriginProtection()
	if config.PublicURL == "" {
		return origins, nil
	}
	public, err := url.Parse(config.PublicURL)
	if err == nil {
		err = origins.AddTrustedOrigin(public.Scheme + "://" + strings.ToLower(public.Host))
	}
	if err != nil {
		return nil, fmt.Errorf("public_url: %w", err)
	}
	return origins, nil
}
