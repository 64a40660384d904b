#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "tests/unit/common/support.h"

TEST(a_replaced_file_is_private_and_has_the_new_contents)
{
    struct scratch file = scratch_file(SPAN("the old and longer contents"));
    struct buffer contents = {0};
    struct error error;
    struct stat status;
    assert_int_equal(chmod(file.path, 0644), 0);
    assert_true(files_replace(file.path, SPAN("new"), &error));
    assert_true(files_read(file.path, 100, &contents, &error));
    assert_string_equal(contents.data, "new");
    assert_int_equal(stat(file.path, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
    buffer_free(&contents);
    unlink(file.path);
}

TEST(a_missing_file_or_folder_is_named)
{
    struct scratch missing = scratch_template();
    struct buffer contents = {0};
    struct error error;
    assert_false(files_read(missing.path, 100, &contents, &error));
    assert_int_equal(errno, ENOENT);
    assert_contains(error.message, missing.path);

    char *inside = memory_format("%s/file", missing.path);
    assert_false(files_replace(inside, SPAN("x"), &error));
    assert_contains(error.message, inside);
    free(inside);
}

TEST(reading_past_the_end_is_an_error)
{
    struct scratch file = scratch_file(SPAN("abcd"));
    int fd = open(file.path, O_RDWR);
    unlink(file.path);
    char bytes[4];
    assert_true(files_write_at(fd, "XY", 2, 3));
    assert_true(files_read_at(fd, bytes, sizeof bytes, 1));
    assert_memory_equal(bytes, "bcXY", sizeof bytes);
    assert_false(files_read_at(fd, bytes, sizeof bytes, 2));
    assert_int_equal(errno, EIO);
    close(fd);
}

TEST(a_folder_is_made_with_its_parents_and_has_one_owner_at_a_time)
{
    struct scratch top = scratch_template();
    assert_non_null(mkdtemp(top.path));
    char *parent = memory_format("%s/parent", top.path);
    char *folder = memory_format("%s/state/", parent);
    struct error error;
    int lock = files_claim_folder(folder, &error);
    assert_true(lock >= 0);
    assert_int_equal(files_claim_folder(folder, &error), -1);
    assert_contains(error.message, "in use by another process");
    close(lock);
    lock = files_claim_folder(folder, &error);
    assert_true(lock >= 0);
    close(lock);
    assert_true(rmdir(folder) == 0 && rmdir(parent) == 0 && rmdir(top.path) == 0);
    free(folder);
    free(parent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_replaced_file_is_private_and_has_the_new_contents),
        cmocka_unit_test(a_missing_file_or_folder_is_named),
        cmocka_unit_test(reading_past_the_end_is_an_error),
        cmocka_unit_test(a_folder_is_made_with_its_parents_and_has_one_owner_at_a_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
