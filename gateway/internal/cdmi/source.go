package cdmi

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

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

// lookupURI finds the object at a path in a body. CDMI has such a path unescaped,
// while many clients escape it, so both readings are tried.
func (r *request) lookupURI(path string) (o mapping.Object, err error) {
	for i, spelling := range []string{path, strings.ReplaceAll(path, "%", "%25")} {
		a, failure := parseAddress(spelling)
		if failure == nil && a.creation {
			failure = web.BadRequest("it has no object ID")
		}
		if failure == nil {
			if o, failure = r.service.Lookup(r.who, a.path); failure == nil {
				return o, nil
			}
		}
		if i == 0 {
			err = failure
		}
	}
	return o, err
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
	for range maxHops {
		path, local := r.localPath(uri)
		if !local {
			src.remote = uri
			return src, r.remotes.Permits(r.who, uri)
		}
		if src.local, err = r.lookupURI(path); err != nil {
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

// pick is what a query selects of a source.
type pick struct {
	// fields selects all but the values. Its names are nil if there was no query.
	fields selection
	// values says whether any are selected; count and span then limit them.
	values bool
	count  int
	span   *mapping.Range
}

// pick reads a source's query, in which "value" with a range means designators.
func (q query) pick() (pick, error) {
	p := pick{values: len(q) == 0}
	for _, it := range q {
		p.fields.names = append(p.fields.names, it.name)
		count, isCount := parseNumber(it.argument)
		span, isSpan := parseRange(it.argument)
		switch {
		case it.name == "metadata" && it.argument != "":
			p.fields.prefixes = append(p.fields.prefixes, it.argument)
		case it.name != "value" && it.name != "values" && it.argument == "":
		case p.values:
			return p, web.BadRequest("the source's query selects values twice")
		case it.text == "value":
			p.values, p.count = true, 1
		case it.text == "values":
			p.values = true
		case it.name == "values" && isCount && count > 0:
			p.values, p.count = true, clamp(count)
		case isSpan && (it.name == "value" || it.name == "values"):
			p.values, p.span = true, &span
		default:
			return p, web.BadRequest("the source's query has %s; select values with values:<count> or value:<lowest>-<highest>", web.Quote(it.text))
		}
	}
	return p, nil
}

// onlyValues reads the query of a source whose values alone are wanted.
func (q query) onlyValues() (pick, error) {
	p, err := q.pick()
	other := slices.IndexFunc(q, func(it item) bool { return !slices.Contains(valueFields, it.name) && it.name != "values" })
	if err == nil && (other >= 0 || !p.values) {
		err = web.BadRequest("the source's query must select values, with values:<count> or value:<lowest>-<highest>")
	}
	return p, err
}

func (p pick) source(id string, move bool) *mapping.Source {
	return &mapping.Source{ID: id, Count: p.count, Range: p.span, Move: move}
}

func (r *request) createReference(at mapping.Location, d document) error {
	target, err := d.text("reference")
	if err != nil {
		return err
	}
	if len(d.fields) > 1 || d.multipart {
		return web.BadRequest("a reference has no field but reference")
	}
	if target == "" || len(target) > 4096 || strings.Contains(target, "?") || strings.ContainsFunc(target, unicode.IsControl) {
		return web.BadRequest("the field reference must be the path or URL of an object, with no query")
	}
	if path, local := r.localPath(target); !local {
		err = r.remotes.Permits(r.who, target)
	} else if target, err = canonicalPath(path); err == nil {
		// The target may come later, but one that exists must be open to the caller.
		if o, lookupErr := r.lookupURI(target); lookupErr == nil && !o.Rights.Some && o.Kind != mapping.Reference {
			err = badSource("reference", errNoRights)
		}
	}
	if err != nil {
		return err
	}
	o, err := r.service.Create(r.ctx, r.who, at, mapping.Spec{Kind: mapping.Reference, Target: target})
	if err != nil {
		return err
	}
	r.c.Response().Header().Set("Location", r.urlOf(o))
	return r.c.NoContent(http.StatusCreated)
}

// canonicalPath escapes a path, which may be escaped already.
func canonicalPath(path string) (string, error) {
	if _, err := url.PathUnescape(path); err != nil {
		path = strings.ReplaceAll(path, "%", "%25")
	}
	names, slash, err := web.SplitPath(path)
	if path = web.JoinPath(names); slash {
		path += "/"
	}
	return path, err
}

// redirect shows a reference's target to a caller who has a right on either of them.
func (r *request) redirect(o mapping.Object) error {
	location, allowed := o.Target, o.Rights.Some
	if path, local := r.localPath(o.Target); local {
		target, err := r.lookupURI(path)
		location, allowed = web.Base(r.c)+r.root+path, allowed || err == nil && target.Rights.Some
	}
	if !allowed {
		return errNoRights
	}
	return r.redirectTo(http.StatusFound, location)
}
