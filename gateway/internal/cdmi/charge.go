package cdmi

import (
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// chargeValues counts values that were read against the gateway's memory budget.
func (r *request) chargeValues(values []mapping.Value) error {
	size := 0
	for _, v := range values {
		size += len(v.Body)
	}
	return web.Charge(r.c, size)
}

// loadData reads a data object's value, if the memory budget has room for it.
func (r *request) loadData(o mapping.Object) (mapping.Data, error) {
	if err := web.Charge(r.c, o.Size); err != nil {
		return mapping.Data{}, err
	}
	return r.service.ReadData(r.ctx, r.who, o.ID)
}
