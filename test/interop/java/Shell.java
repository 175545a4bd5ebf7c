package interop;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.seata.core.exception.TransactionException;

/** Reads "ID COMMAND WORDS" lines, runs each on a thread of its own and prints "=ID RESULT". Events start with "!". */
public final class Shell {
  public interface Commands {
    Object run(String command, String[] words) throws Throwable;
  }

  public static void announce(String subject, String event) {
    System.out.println("! " + subject + " " + event);
  }

  public static void serve(Commands commands) throws Exception {
    System.out.println("! ready");
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = in.readLine()) != null; ) {
      String[] words = line.split(" ");
      new Thread(() -> System.out.println("=" + words[0] + " " + attempt(commands, words))).start();
    }
    Runtime.getRuntime().halt(0);
  }

  private static Object attempt(Commands commands, String[] words) {
    try {
      return commands.run(words[1], Arrays.copyOfRange(words, 2, words.length));
    } catch (Throwable error) {
      error.printStackTrace();
      Object code = error instanceof TransactionException ? ((TransactionException) error).getCode() : "-";
      return "threw " + error.getClass().getSimpleName() + " " + code;
    }
  }
}
