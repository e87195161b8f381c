package cdmi

import (
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const idRoot = "cdmi_objectid"

// address is a path below a root.
type address struct {
	path  mapping.Path
	slash bool
	// creation marks /cdmi_objectid/ itself.
	creation bool
}

func parseAddress(escaped string) (address, error) {
	names, slash, err := web.SplitPath(escaped)
	switch {
	case err != nil || len(names) == 0 || names[0] != idRoot:
		return address{path: mapping.Path{Names: names}, slash: slash}, err
	case len(names) == 1:
		return address{slash: slash, creation: true}, nil
	}
	return address{path: mapping.Path{ID: names[1], Names: names[2:]}, slash: slash}, nil
}

// containerURI is a container's path as bodies show it, which is not escaped.
func containerURI(names ...string) string {
	return "/" + strings.Join(append(slices.Clone(names), ""), "/")
}

// urlOf returns an object's absolute URL, under the root that the client used.
func (r *request) urlOf(o mapping.Object) string {
	names := o.Names
	if !o.Placed {
		names = []string{idRoot, o.ID}
	}
	url := web.Base(r.c) + r.root + web.JoinPath(names)
	if o.Kind == mapping.Container {
		url += "/"
	}
	return url
}
