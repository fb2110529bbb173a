"""All drawing, colours, pages and templates. Statistics are computed in the layers below."""
