<?php
/*
 * Debian packages no purge plugin. This one sends the requests that Proxy Cache Purge 5.2 does:
 * a PURGE of each page that shows a changed post, and a pattern for its "Purge Cache (All Pages)",
 * for which a change of the site's name stands here.
 */

function send_purge($path, $method)
{
    $home = wp_parse_url(home_url());
    wp_remote_request('http://' . VHP_VARNISH_IP . $path, [
        'method' => 'PURGE',
        'headers' => ['host' => "{$home['host']}:{$home['port']}", 'X-Purge-Method' => $method],
    ]);
}

add_action('save_post', function ($id) {
    add_action('shutdown', function () use ($id) {
        foreach ([get_permalink($id), home_url('/'), get_feed_link()] as $url) {
            send_purge(wp_make_link_relative($url), 'default');
        }
    });
});

add_action('update_option_blogname', fn() => send_purge('/.*', 'regex'));
