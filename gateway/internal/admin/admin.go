// Package admin is the operator's JSON API, below /-/api.
package admin

import (
	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/mapping"
)

// Register adds the API's routes to a group.
func Register(*echo.Group, *mapping.Service) {}
