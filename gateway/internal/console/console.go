// Package console serves the operator's page. Its files are the same for everyone and
// need no credentials: all that it shows or does goes through the public routes.
package console

import (
	"embed"
	"net/http"
	"path"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

//go:embed static
var files embed.FS

// policy lets the page load its own files and call its own origin. With Trusted Types
// and no policy for them, the browser refuses to turn any string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// mediaTypes does not depend on the machine's own table, as package mime does.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Page answers with the page itself.
func Page(c echo.Context) error { return send(c, "index.html") }

// File answers with the file that the route's parameter "file" names.
func File(c echo.Context) error { return send(c, c.Param("file")) }

// AddSlash redirects by a relative URL, which is right behind any proxy.
func AddSlash(c echo.Context) error { return c.Redirect(http.StatusMovedPermanently, "console/") }

func send(c echo.Context, name string) error {
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		return web.Fail(http.StatusNotFound, "the console has no file %s", web.Quote(name))
	}
	header := c.Response().Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	return c.Blob(http.StatusOK, mediaTypes[path.Ext(name)], content)
}
