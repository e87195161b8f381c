// Package servicebus is the front end of the Service Bus queue REST protocol.
package servicebus

import (
	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/auth"
	"github.com/cdmigw/cdmigw/mapping"
)

// Handler serves the protocol.
type Handler struct{}

// New returns the front end of a service.
func New(*mapping.Service, configs.Config, *auth.Guard) *Handler { return &Handler{} }

// Serve answers every request below /servicebus.
func (*Handler) Serve(echo.Context) error { return echo.ErrNotImplemented }

// IssueToken answers /issuetoken.aspx.
func (*Handler) IssueToken(echo.Context) error { return echo.ErrNotImplemented }
