package cdmi

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// maxHops bounds a chain of references.
const maxHops = 8

// source is the object that a field such as copy names.
type source struct {
	// local is the object if it is in this gateway, and remote its URL if it is not.
	local  mapping.Object
	remote string
	query  query
}

// localPath returns the path in this gateway that a URI names, with no root, or
// false if it names another server.
func (r *request) localPath(uri string) (string, bool) {
	if base := web.Base(r.c); len(uri) >= len(base) && strings.EqualFold(uri[:len(base)], base) {
		if rest := uri[len(base):]; rest == "" || rest[0] == '/' {
			uri = "/" + strings.TrimPrefix(rest, "/")
		}
	}
	if scheme, _, ok := strings.Cut(uri, ":"); ok && !strings.Contains(scheme, "/") || strings.HasPrefix(uri, "//") {
		return "", false
	}
	uri = "/" + strings.TrimPrefix(uri, "/")
	return uri[len(rootOf(uri)):], true
}

// lookupPath finds the object at an escaped path.
func (r *request) lookupPath(path string) (mapping.Object, error) {
	a, err := parseAddress(path)
	if err == nil && a.creation {
		err = web.BadRequest("it has no object ID")
	}
	if err != nil {
		return mapping.Object{}, err
	}
	return r.service.Lookup(r.who, a.path)
}

// escapeURI returns a URI from a body with its percent signs escaped. CDMI has a path
// there unescaped, so that reading comes first; but many clients escape it.
func (r *request) escapeURI(uri string) string {
	literal := strings.ReplaceAll(uri, "%", "%25")
	if _, err := url.PathUnescape(uri); err != nil {
		return literal
	}
	if path, local := r.localPath(literal); local && literal != uri && !strings.Contains(uri, "://") {
		if _, err := r.lookupPath(path); err == nil {
			return literal
		}
	}
	return uri
}

// resolve finds what a field names, through any references.
func (r *request) resolve(d document, field string) (source, error) {
	uri, err := d.text(field)
	if err != nil || uri == "" {
		return source{}, web.BadRequest("the field %s must be the path of an object, such as /container/queue", field)
	}
	uri, rawQuery, _ := strings.Cut(uri, "?")
	var src source
	if src.query, err = parseQuery(rawQuery); err != nil {
		return src, err
	}
	uri = r.escapeURI(uri)
	for range maxHops {
		path, local := r.localPath(uri)
		if !local {
			src.remote = uri
			return src, r.remotes.Permits(r.who, uri)
		}
		if src.local, err = r.lookupPath(path); err != nil {
			return src, badSource(field, err)
		}
		if src.local.Kind != mapping.Reference {
			return src, nil
		}
		uri = src.local.Target
	}
	return src, web.BadRequest("%s leads through more than %d references", field, maxHops)
}

// badSource makes a fault in a source the request's, unless it will pass.
func badSource(field string, err error) error {
	p := web.ProblemOf(err)
	if p.Status >= http.StatusInternalServerError || p.Status == http.StatusRequestEntityTooLarge {
		return err
	}
	return web.BadRequest("the source in %s cannot be used: %s", field, p.Detail)
}
