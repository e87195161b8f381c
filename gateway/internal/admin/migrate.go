package admin

import (
	"cmp"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

func (a api) migrate(c echo.Context) error {
	path, body, err := readWrite[adminapi.Migrate](c)
	if err == nil {
		err = a.service.Migrate(c.Request().Context(), web.Principal(c), path, body.To, body.Follow)
	}
	if err != nil {
		return err
	}
	return c.NoContent(http.StatusAccepted)
}

func (a api) plan(c echo.Context) error {
	path, err := parsePath(c.QueryParam("path"))
	if err = cmp.Or(readQuery(c, "path", "to"), err); err != nil {
		return err
	}
	plans, err := a.service.PlanMigration(c.Request().Context(), web.Principal(c), path, c.QueryParam("to"))
	if err != nil {
		return err
	}
	var body adminapi.Plans
	for _, p := range plans {
		body.Plans = append(body.Plans, adminapi.Plan{
			Path: p.Path.String(), From: p.From, Stays: p.Stays, Depth: p.Depth, Inspected: p.Inspected,
			Refused: p.Refused, Refusal: p.Refusal, LargestValue: p.LargestValue, Requests: p.Requests,
		})
	}
	return reply(c, body)
}

func (a api) stopFollowing(c echo.Context) error {
	path, _, err := readWrite[struct{}](c)
	if err == nil {
		err = a.service.StopFollowing(c.Request().Context(), web.Principal(c), path)
	}
	if err != nil {
		return err
	}
	return c.NoContent(http.StatusAccepted)
}

func (a api) handBack(c echo.Context) error {
	path, _, err := readWrite[struct{}](c)
	if err != nil {
		return err
	}
	count, err := a.service.HandBack(c.Request().Context(), web.Principal(c), path)
	if err != nil {
		return err
	}
	return reply(c, adminapi.HandedBack{Count: count})
}
