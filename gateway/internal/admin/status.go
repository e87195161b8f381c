package admin

import (
	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

func whoami(c echo.Context) error {
	who := web.Principal(c)
	return reply(c, adminapi.Identity{Name: who.Name, Groups: who.Groups, Admin: who.Admin})
}

func (a api) backends(c echo.Context) error {
	var body adminapi.Backends
	for _, status := range a.service.Backends(c.Request().Context()) {
		backend := adminapi.Backend{Name: status.Name, Default: status.Default, Up: status.Problem == ""}
		if web.Principal(c).Admin {
			// A driver's error can name hosts and accounts.
			backend.Problem = status.Problem
		}
		body.Backends = append(body.Backends, backend)
	}
	return reply(c, body)
}
