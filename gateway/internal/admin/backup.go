package admin

import (
	"io"
	"net/http"
	"os"
	"strconv"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// Backup answers with a backup. It goes through a file in a directory, so that a slow
// client does not keep moves waiting, and a failure can still be told as one.
func Backup(service *mapping.Service, dir string) echo.HandlerFunc {
	return func(c echo.Context) error {
		who := web.Principal(c)
		if err := service.MayBackUp(who); err != nil {
			return err
		}
		spool, err := os.CreateTemp(dir, "backup-*.tmp")
		if err != nil {
			return web.Fail(http.StatusServiceUnavailable, "the backup cannot be written to the data directory: %v", err)
		}
		// Where an open file can be removed, a crash then leaves none behind.
		if os.Remove(spool.Name()) != nil {
			defer os.Remove(spool.Name())
		}
		defer spool.Close()
		if err := service.Backup(c.Request().Context(), who, configs.Embedded, spool); err != nil {
			return err
		}
		size, err := spool.Seek(0, io.SeekCurrent)
		if err != nil {
			return err
		}
		c.Response().Header().Set("Content-Length", strconv.FormatInt(size, 10))
		return c.Stream(http.StatusOK, "application/gzip", io.NewSectionReader(spool, 0, size))
	}
}
