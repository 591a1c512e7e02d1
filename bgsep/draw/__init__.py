"""`bgsep draw`: a page on which to draw a scene file's shapes. Start at `page.write_page`."""
